from dro_spec.tables import TableOptions
from dro_spec.tables.points import read_table


def read_points(source, names, **options):
    return read_table(source, names, TableOptions(**options)).values
