"""How a query is put to Storm, so that its answer is right."""
