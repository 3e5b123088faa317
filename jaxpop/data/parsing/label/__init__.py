"""Label the axes: which columns and headings give year, sex, age, place and value."""
