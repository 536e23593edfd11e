"""Classical estimators, on arrays and on the model's scale. Each endpoint chooses its own."""
