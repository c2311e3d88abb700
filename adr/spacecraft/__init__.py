"""What a spacecraft is: its settings and file, and a model of each physical part."""
