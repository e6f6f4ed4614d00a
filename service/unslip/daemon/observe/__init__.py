"""What an operator looks at: metrics, health and the status page."""
