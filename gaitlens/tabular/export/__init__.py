"""A fitted estimator or Pipeline -> a table model's file. Serving never imports this."""
