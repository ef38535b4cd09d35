"""The one way in: from files to `Cells`, with a role for each column and a recipe.

::

    loading      `load`
    frames       `read`: the same, as a DataFrame
    request      their options, checked
    stages       the stages that both go through, in order
    cells        `Cells`, which every analysis takes
    roles        what each column is: as the user says, or by its values, or by its name
    structure    the rules by which values give a role away
    assays       what is usual for each assay, and how one is recognised
    plan         from settings to steps, in the one order in which they make sense
    recipe       the record of all that was done, which can be saved
    replay       whether another table is fit for a recipe
    steps        the one function that takes steps, be they planned or replayed
    count_table  the table that the method ``counts`` keeps
"""
