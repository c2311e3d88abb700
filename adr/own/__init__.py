"""How a researcher's own parts are found, built, checked and saved."""
