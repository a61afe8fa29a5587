"""From the layout of a production line to a general case. Start at `conveyor`."""
