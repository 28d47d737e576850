"""Tables as people save them, and output that is safe to open.

A file becomes bytes (`content`), then a `Source` of cells under a header (`delimited`, `workbook`
or `parquet`, with `layout` to find the table), and then typed columns (`cells`). `table` joins
these steps. Nothing is imported here, since the command needs `replace` before it needs pandas.
"""
