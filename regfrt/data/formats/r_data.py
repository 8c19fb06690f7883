"""A data frame in an .rds or .rda file of R, whatever else the file holds."""

from dataclasses import replace

import numpy as np

from regfrt.data.formats.r_classes import Decoder, code_page, read_vector
from regfrt.data.formats.r_serialization import RObject, unserialize
from regfrt.data.formats.table import Column, Request, Table, UnreadableColumn
from regfrt.data.limits import check_limit
from regfrt.data.wording import choices, quoted, quoted_list
from regfrt.errors import DataError


def read_r(content: bytes, request: Request) -> Table:
    check_limit(request.file, len(content), "bytes of R data")
    try:
        root = unserialize(content, request.file)
        native = None if request.options.encoding else code_page(root.native_encoding)
        decoder = Decoder(request, native)
        return _table(_choose_frame(root, content.startswith(b"RD"), decoder), decoder)
    except DataError:
        raise
    except UnicodeError as error:
        raise request.undecodable(error) from None
    except Exception as error:  # Damage can leave any object where a name or a number belongs.
        raise request.damaged("an R data file", str(error) or type(error).__name__) from None


def _choose_frame(root: RObject, workspace: bool, decoder: Decoder) -> RObject:
    def is_frame(candidate: RObject) -> bool:
        return "data.frame" in decoder.attribute(candidate, "class")

    request = decoder.request
    if is_frame(root):
        return root
    if workspace:
        objects = {decoder.text(name): value for name, value in root.pairs() if name}
    else:
        objects = decoder.named_elements(root)
    frames = {name: value for name, value in objects.items() if is_frame(value)}
    if not frames:
        raise request.refusal("holds no data frame. Save one with saveRDS().")
    if (stated := request.options.object) is None:
        if len(frames) > 1:
            raise request.refusal(
                f"holds the data frames {quoted_list(frames, 12)}. Name one in "
                f"{request.option('object')}."
            )
        stated = next(iter(frames))
    elif stated not in frames:
        raise request.refusal(
            f"has no data frame {quoted(stated)} ({request.option('object')}); "
            f"{choices(stated, list(frames))}"
        )
    return frames[stated]


def _table(frame: RObject, decoder: Decoder) -> Table:
    request = decoder.request
    # A name that was once read otherwise has changed no value.
    naming = replace(decoder, request=replace(request, mended=set()))
    header, vectors = naming.attribute(frame, "names"), list(frame.elements())
    row_names = naming.cells(frame.attributes["row.names"])
    numbered = len(row_names) == 2 and row_names[0] is None  # R's short form of 1, 2, ...
    count = abs(int(row_names[1])) if numbered else len(row_names)
    check_limit(request.file, count, "rows")
    if not numbered and count:
        header, vectors = ["", *header], [frame.attributes["row.names"], *vectors]

    def read(name: str, place: int) -> Column:
        vector = vectors[place]
        if "POSIXlt" in decoder.attribute(vector, "class"):
            raise UnreadableColumn("is a POSIXlt. Convert it with as.Date() or as.POSIXct().")
        if len(cells := decoder.cells(vector)) != count:
            raise UnreadableColumn(
                "is a matrix, such as Surv() makes. Save each of its columns separately."
            )
        return read_vector(name, cells, vector, decoder)

    return Table(header, request.read_columns(header, read), np.arange(count) + 1)
