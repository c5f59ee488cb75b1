"""Every figure. The only home of matplotlib."""
