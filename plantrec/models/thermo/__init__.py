"""Physical properties as smooth equations, so that sigmas pass through them."""
