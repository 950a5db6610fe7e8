"""The `joint` method: stations, reserve, dispatch and cover searched together, within limits."""
