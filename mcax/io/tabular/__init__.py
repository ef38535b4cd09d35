"""From rows of cells to a table. Text files and workbooks pass through these, in this order.

::

    decoding      bytes to UTF-8 text
    grid          rows to a grid of cells: where the table starts and ends (or large_text)
    values        cells to numbers
    fields        the grid to fields
    long          a row for each value to a row for each observation, or a refusal
    turning       the fields turned, if orientation finds the variables in rows
    to_frame      fields to a DataFrame: labels, variables, names
"""
