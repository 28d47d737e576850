"""Factorisations behind one interface, the selected inverse, Lanczos and thread control."""
