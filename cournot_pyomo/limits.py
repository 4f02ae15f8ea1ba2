"""The sizes past which input is refused, before memory is spent on it. All are far above real use."""

FILE_BYTES = 1_000_000_000
UNPACKED_BYTES = 1_000_000_000  # of a workbook or a Parquet file
SHEET_CELLS = 20_000_000  # rows × columns, from the corner of a sheet to its last filled cell
TABLE_CELLS = 200_000_000  # rows × columns of a CSV or Parquet file
COLUMNS = 1_000
TITLE_ROWS = 50  # filled rows above a header
NAME_LENGTH = 1_000
NUMBER_SIZE = 1e100
FORMULA_LENGTH = 1_000
FORMULA_NESTING = 30
ELASTICITY_GROUP = 500  # markets linked by cross elasticities, whose inverse is dense
MODEL_SIZE = 50_000_000  # states × routes, and every other array that the tables imply
ONE_MODEL = 5_000_000  # sales and cross effects that have to be solved together
TREE_NODES = 1_000_000  # in a generated tree
