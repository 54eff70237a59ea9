"""Hands-off alerts, gap fills and forecasts for thousands of sensor streams."""
