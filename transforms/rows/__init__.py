"""What joins the stages to schema'd rows, from any source and to any sink."""
