"""Tables of yearly weather, from a `Sheet` to a `Climate`."""
