"""What each chart shows, as plain data. `report/svg.py` and `report/figures.py` both draw it."""
