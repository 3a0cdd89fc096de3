"""Reports of estimated sigmas."""
