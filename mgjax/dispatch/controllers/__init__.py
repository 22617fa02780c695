"""The strategies. Each is a `run.Controller`: it plans from a forecast, and gives a step."""
