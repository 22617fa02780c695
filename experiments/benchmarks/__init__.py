"""Measurements of mgjax's speed and accuracy beside other tools. Each prints Markdown."""
