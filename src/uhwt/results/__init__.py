"""What a fitted field is asked for, on any front end. `fit` has the class that answers."""
