"""The YAML file: its model, its schema, and the plan that is made from it."""
