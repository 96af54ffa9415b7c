"""A diagram as the model inside a controller or a filter: its equations, and their steps with exact derivatives."""
