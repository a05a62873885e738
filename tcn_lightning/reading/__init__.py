"""From a file as people save it to a Panel: files, layouts, cells, times, assembly."""
