"""The CF conventions: packing, units, links between variables, layouts, and what a written file must say."""
