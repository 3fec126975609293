"""Reading a Parquet file."""

import io

import pandas as pd

from smilesnb._errors import DataError
from smilesnb.reader._limits import check_cells, check_size


def parquet_frame(content: bytes) -> pd.DataFrame:
    """Return the file's table. Its size is checked from the metadata before any data are unpacked."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        groups = [file.metadata.row_group(i) for i in range(file.metadata.num_row_groups)]
        check_size(sum(group.total_byte_size for group in groups))
        check_cells(file.metadata.num_rows, file.metadata.num_columns)
        return file.read(use_threads=False).to_pandas()
    except (DataError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
        raise DataError(f"The Parquet file is damaged or cut short ({error}). Download it again.") from None
