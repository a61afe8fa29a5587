"""From the drawing of a building to its floor, its storeys, and the passages that limit its flow."""
