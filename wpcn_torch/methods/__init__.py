"""Each method on one draw, behind one dispatcher."""
