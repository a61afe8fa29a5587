"""The parts of docs/gallery.md: each bundled case's equation, picture and commands."""
