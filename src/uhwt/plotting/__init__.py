"""Maps, globes and pictures of trees."""
