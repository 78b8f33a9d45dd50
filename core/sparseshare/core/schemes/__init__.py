"""One package for each kind of scheme, behind `interface.Scheme`. `registry` lists them."""
