"""From rows of cells to a table. Text files and workbooks pass through these, in this order.

::

    decoding      bytes to UTF-8 text
    grid          rows to a grid of cells: where the table starts and ends (or large_text)
    values        cells to numbers
    fields        the grid to fields, turned if orientation finds variables in rows
    tables        fields to a DataFrame: labels, variables, names
"""
