"""The model file, and the checked records that fitted models are made of."""
