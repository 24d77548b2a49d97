"""A comparison by primary key, in each form that the command writes."""
