{# The styles and lists of the Word files, after document.css. Lengths are in twentieths of a point. #}
{% macro style(name, based_on="Normal", size=none, type="", before=none, after=none, first="", last="") %}
<w:style w:type="paragraph" w:styleId="{{ name | title | replace(' ', '') }}">
  <w:name w:val="{{ name }}"/><w:basedOn w:val="{{ based_on }}"/>
  {% if name.startswith("heading") %}<w:next w:val="BodyText"/>{% endif %}
  <w:qFormat/>
  <w:pPr>{{ first | safe }}{% if before is not none %}<w:spacing w:before="{{ before }}" w:after="{{ after }}"/>{% endif %}{{ last | safe }}</w:pPr>
  <w:rPr>{{ type | safe }}{% if size %}<w:sz w:val="{{ 2 * size }}"/>{% endif %}</w:rPr>
</w:style>
{% endmacro %}
{% macro character(name, type) %}
<w:style w:type="character" w:styleId="{{ name }}"><w:name w:val="{{ name }}"/><w:rPr>{{ type | safe }}</w:rPr></w:style>
{% endmacro %}
{% macro rule(side, eighths=6) %}<w:{{ side }} w:val="single" w:sz="{{ eighths }}" w:space="0" w:color="000000"/>{% endmacro %}
{% set bold, keep = "<w:b/>", "<w:keepNext/><w:keepLines/>" %}
{% set fixed = '<w:rFonts w:ascii="Courier New" w:hAnsi="Courier New"/>' %}
{% set right_tab = '<w:tabs><w:tab w:val="right" w:pos="9360"/></w:tabs>' %}
{% set dotted_tab = '<w:tabs><w:tab w:val="right" w:leader="dot" w:pos="9360"/></w:tabs>' %}
<parts xmlns:w="http://schemas.openxmlformats.org/wordprocessingml/2006/main">
<w:styles>
<w:docDefaults><w:rPrDefault><w:rPr>
  <w:rFonts w:ascii="Times New Roman" w:hAnsi="Times New Roman" w:cs="Times New Roman"/><w:sz w:val="22"/><w:lang w:val="en-GB"/>
</w:rPr></w:rPrDefault></w:docDefaults>
<w:style w:type="paragraph" w:default="1" w:styleId="Normal"><w:name w:val="Normal"/><w:qFormat/><w:pPr><w:widowControl/></w:pPr></w:style>
{{ style("Body Text", before=120, after=120) }}
{{ style("Title", size=16, type=bold, before=1440, after=240) }}
{{ style("Subtitle", size=12, before=0, after=200) }}
{{ style("heading 1", size=13, type=bold, before=360, after=120, first=keep, last='<w:outlineLvl w:val="0"/>') }}
{{ style("heading 2", size=12, type=bold, before=260, after=100, first=keep, last='<w:outlineLvl w:val="1"/>') }}
{{ style("heading 3", type=bold ~ "<w:i/>", before=180, after=60, first=keep, last='<w:outlineLvl w:val="2"/>') }}
{{ style("TOC Heading", size=12, type=bold, before=240, after=120, first=keep) }}
{{ style("toc 1", size=10, type=bold, before=60, after=0, first=dotted_tab, last='<w:ind w:right="480"/>') }}
{{ style("toc 2", size=10, first=dotted_tab, last='<w:ind w:left="360" w:right="480"/>') }}
{{ style("table of figures", size=10, first=dotted_tab, last='<w:ind w:left="360" w:right="480" w:hanging="360"/>') }}
{{ style("header", size=9, first=right_tab) }}
{{ style("footer", size=9, first=right_tab) }}
{{ style("List Bullet", before=0, after=60, first='<w:numPr><w:numId w:val="1"/></w:numPr>') }}
{{ style("List Number", before=0, after=60, first='<w:numPr><w:numId w:val="2"/></w:numPr>') }}
{{ style("Formula", "BodyText", last='<w:ind w:left="480"/>') }}
{{ style("Preformatted", "BodyText", size=9, type=fixed) }}
{{ style("Warning", size=10, before=80, after=80, last='<w:ind w:left="140"/>',
  first='<w:keepLines/><w:pBdr><w:left w:val="single" w:sz="24" w:space="4" w:color="A01000"/></w:pBdr><w:shd w:val="clear" w:color="auto" w:fill="FAF0ED"/>') }}
{{ style("caption", size=10, type=bold, before=280, after=40, first=keep) }}
{{ style("Population", size=9, before=0, after=80, first=keep) }}
{{ style("Figure", first=keep) }}
{{ style("Table Text", size=9, before=30, after=30) }}
{{ style("Table Centred", "TableText", last='<w:jc w:val="center"/>') }}
{{ style("Table Right", "TableText", last='<w:jc w:val="right"/>') }}
{{ style("Table Code", "TableText", type=fixed) }}
{{ style("Table Indent 1", "TableText", last='<w:ind w:left="180"/>') }}
{{ style("Table Indent 2", "TableText", last='<w:ind w:left="360"/>') }}
{{ style("Table Note", size=9, before=50, after=0, first="<w:keepLines/>") }}
{{ style("Table Note Numbered", "TableNote", last='<w:ind w:left="255" w:hanging="255"/>') }}
{{ character("Strong", bold) }}
{{ character("Emphasis", "<w:i/>") }}
{{ character("Code", fixed ~ '<w:sz w:val="18"/>') }}
{{ character("Marks", bold ~ '<w:color w:val="A01000"/>') }}
<w:style w:type="table" w:styleId="ReportTable">
  <w:name w:val="Report Table"/>
  <w:tblPr>
    <w:tblBorders>{{ rule("top") }}{{ rule("bottom") }}</w:tblBorders>
    <w:tblCellMar><w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow"><w:tcPr><w:tcBorders>{{ rule("bottom", 4) }}</w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr></w:tblStylePr>
</w:style>
</w:styles>
<w:numbering>
{% for format in ("bullet", "decimal") %}
<w:abstractNum w:abstractNumId="{{ loop.index }}">
  {% for level in range(3) %}
  <w:lvl w:ilvl="{{ level }}">
    <w:start w:val="1"/><w:numFmt w:val="{{ format }}"/><w:lvlText w:val="{% if format == "bullet" %}&#8226;{% else %}%{{ loop.index }}.{% endif %}"/>
    <w:pPr><w:ind w:left="{{ 360 * loop.index }}" w:hanging="300"/></w:pPr>
  </w:lvl>
  {% endfor %}
</w:abstractNum>
{% endfor %}
<w:num w:numId="1"><w:abstractNumId w:val="1"/></w:num>
<w:num w:numId="2"><w:abstractNumId w:val="2"/></w:num>
</w:numbering>
</parts>
