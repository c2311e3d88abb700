"""From samples to estimates: screening, the filters, and identification."""
