from striprtf.striprtf import rtf_to_text

from regfrt.report import Table
from regfrt.submission.rtf import table_rtf

TABLE = Table(
    number=4,
    title="Size {µm}",
    population="all subjects",
    columns=["Analysis", "Estimate\n(µm)"],
    rows=[["Survival"], ["  primary", "\N{MINUS SIGN}0.25"], [r"\par}患者", "1"]],
    footnotes=["A note."],
)


def test_another_reader_finds_the_whole_table_with_its_text_as_text():
    content = table_rtf(TABLE, "STUDY-1", "Source: here.").decode("ascii")
    assert rtf_to_text(content).strip().splitlines() == [
        "Table 4. Size {µm}",
        "Analysis set: all subjects",
        "Analysis|Estimate",
        "(µm)|",
        "Survival|",
        "primary|\N{MINUS SIGN}0.25|",
        r"\par}患者|1|",
        "A note.",
        "Source: here.",
    ]
    assert r"{\header\pard\plain\fs18 STUDY-1" in content
