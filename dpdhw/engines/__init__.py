"""The float, fixed and rtl engines behind one interface, and the loops that drive them."""
