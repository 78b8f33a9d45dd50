"""How a table is read where no option says. `rules` has the rules; the other modules gather their clues."""
