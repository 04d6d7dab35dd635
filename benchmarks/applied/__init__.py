"""Problems from engineering and statistics in their natural units, of which half are held out.

They have up to 500 variables, and are posed and scored as in `wide`. Tune on `development` alone.
"""
