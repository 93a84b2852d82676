"""The instances of QComp 2020, behind `make compete`."""
