import pytest
import xlsxwriter


@pytest.fixture
def saved(tmp_path):
    """Writes text or bytes to a file, exactly as given."""

    def save(content, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Writes a sheet for each keyword. A cell is a value, or a value and its number format."""

    def save(**sheets):
        path = tmp_path / "data.xlsx"
        with xlsxwriter.Workbook(path) as book:
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                for row, cells in enumerate(rows):
                    for column, cell in enumerate(cells):
                        if isinstance(cell, tuple):
                            sheet.write(row, column, cell[0], book.add_format({"num_format": cell[1]}))
                        elif str(cell).startswith("#"):
                            sheet.write_formula(row, column, "=NA()", None, cell)
                        else:
                            sheet.write(row, column, cell)
        return path

    return save
