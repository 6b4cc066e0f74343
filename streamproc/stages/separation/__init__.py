"""The parts of `separate`, which `frost` also uses for several constraints."""
