"""`plan`: what each policy would cost and leak."""
