{% macro description(text) %}<Description><TranslatedText xml:lang="en">{{ text }}</TranslatedText></Description>{% endmacro %}
{% macro leaf(id, href, title) %}<def:leaf ID="LF.{{ id }}" xlink:href="{{ href }}"><def:title>{{ title }}</def:title></def:leaf>{% endmacro %}
{% set reports = "../" * layout.datasets.count("/") ~ layout.reports.removeprefix("m5/") %}
<?xml version="1.0" encoding="UTF-8"?>
<?xml-stylesheet type="text/xsl" href="{{ stylesheet }}"?>
<ODM xmlns="http://www.cdisc.org/ns/odm/v1.3"
     xmlns:def="http://www.cdisc.org/ns/def/v2.1"
     xmlns:arm="http://www.cdisc.org/ns/arm/v1.0"
     xmlns:xlink="http://www.w3.org/1999/xlink"
     ODMVersion="1.3.2" FileType="Snapshot" FileOID="DEFINE.{{ layout.study }}.{{ spec_sha256[:12] }}"
     CreationDateTime="{{ time }}" SourceSystem="regfrt" SourceSystemVersion="{{ version }}"
     def:Context="Submission">
<Study OID="STUDY.{{ layout.study }}">
  <GlobalVariables>
    <StudyName>{{ study.id }}</StudyName>
    <StudyDescription>{{ study.title or study.id }}{{ " (simulated data)" if study.simulated else "" }}</StudyDescription>
    <ProtocolName>{{ study.id }}</ProtocolName>
  </GlobalVariables>
  <MetaDataVersion OID="MDV.{{ spec_sha256[:12] }}" Name="Analysis data sets of {{ study.id }}"
                   Description="Made from the spec with SHA-256 {{ spec_sha256 }}" def:DefineVersion="2.1.0">
    <def:Standards>
      <def:Standard OID="STD.ADAMIG" Name="ADaMIG" Type="IG" Version="1.3" Status="Final" def:CommentOID="COM.STANDARD"/>
      <def:Standard OID="STD.CT.SDTM" Name="CDISC/NCI" Type="CT" PublishingSet="SDTM" Version="2024-03-29" Status="Final"/>
      <def:Standard OID="STD.CT.DEFINE" Name="CDISC/NCI" Type="CT" PublishingSet="DEFINE-XML" Version="2024-03-29" Status="Final"/>
    </def:Standards>
    <def:SupplementalDoc><def:DocumentRef leafID="LF.GUIDE"/></def:SupplementalDoc>
{% for result in results %}
{% set number = loop.index %}
{% for name, conditions in result.rows.items() %}
    <def:WhereClauseDef OID="WC.{{ number }}.{{ name }}">
{% for condition in conditions %}
      <RangeCheck Comparator="{{ condition.comparator }}" SoftHard="Soft" def:ItemOID="IT.{{ condition.item }}">{% for value in condition.values %}<CheckValue>{{ value }}</CheckValue>{% endfor %}</RangeCheck>
{% endfor %}
    </def:WhereClauseDef>
{% endfor %}
{% endfor %}
{% for dataset, items in datasets %}
    <ItemGroupDef OID="IG.{{ dataset.name }}" Name="{{ dataset.name }}" SASDatasetName="{{ dataset.name }}"
                  Repeating="No" IsReferenceData="No" Purpose="Analysis" def:Structure="{{ dataset.structure }}"
                  def:IsNonStandard="Yes" def:ArchiveLocationID="LF.{{ dataset.name }}">
      {{ description(short_label(dataset.label)) }}
{% for item in items %}
      <ItemRef ItemOID="IT.{{ item.oid }}" OrderNumber="{{ loop.index }}" {% if item.key %}Mandatory="Yes" KeySequence="{{ item.key }}"{% else %}Mandatory="No"{% endif %}{% if item.origin == "Derived" %} MethodOID="MT.{{ item.oid }}"{% endif %}/>
{% endfor %}
      <def:Class Name="ADAM OTHER"/>
      {{ leaf(dataset.name, dataset.file, dataset.file) }}
    </ItemGroupDef>
{% endfor %}
{% set items = datasets | map("last") | sum(start=[]) %}
{% for item in items %}
    <ItemDef OID="IT.{{ item.oid }}" Name="{{ item.variable.name }}" SASFieldName="{{ item.variable.name }}" DataType="{{ item.type }}" {% if item.type == "float" %}Length="17" SignificantDigits="16"{% else %}Length="{{ item.variable.length }}"{% endif %}{% if item.comment %} def:CommentOID="COM.{{ item.oid }}"{% endif %}>
      {{ description(item.variable.label) }}
{% if item.flag or item.levels %}
      <CodeListRef CodeListOID="CL.{{ "NY" if item.flag else item.oid }}"/>
{% endif %}
      <def:Origin Type="{{ item.origin }}"{% if item.origin != "Predecessor" %} Source="Sponsor"{% endif %}>{% if item.origin != "Derived" %}{{ description(item.derivation) }}{% endif %}</def:Origin>
    </ItemDef>
{% endfor %}
    <CodeList OID="CL.NY" Name="No Yes Response" DataType="text" def:StandardOID="STD.CT.SDTM">
      <EnumeratedItem CodedValue="N" OrderNumber="1"><Alias Context="nci:ExtCodeID" Name="C49487"/></EnumeratedItem>
      <EnumeratedItem CodedValue="Y" OrderNumber="2"><Alias Context="nci:ExtCodeID" Name="C49488"/></EnumeratedItem>
      <Alias Context="nci:ExtCodeID" Name="C66742"/>
    </CodeList>
{% for item in items if item.levels %}
    <CodeList OID="CL.{{ item.oid }}" Name="{{ item.oid }}" DataType="text" def:IsNonStandard="Yes">
{% for level in item.levels %}
      <EnumeratedItem CodedValue="{{ level }}" OrderNumber="{{ loop.index }}"/>
{% endfor %}
    </CodeList>
{% endfor %}
{% for item in items if item.origin == "Derived" %}
    <MethodDef OID="MT.{{ item.oid }}" Name="Derivation of {{ item.oid }}" Type="Computation">{{ description(item.derivation) }}</MethodDef>
{% endfor %}
    <def:CommentDef OID="COM.STANDARD">
      {{ description("These data sets are not the study's ADaM, and do not replace its ADSL. They follow ADaM in their identifiers and flags only, and are not checked against its conformance rules. The reviewer's guide lists their limits.") }}
      <def:DocumentRef leafID="LF.GUIDE"/>
    </def:CommentDef>
{% for result in results %}
{% if result.rows | length > 1 %}
    <def:CommentDef OID="COM.JOIN.{{ loop.index }}">{{ description("The scores are joined to the trial's rows by USUBJID." if result.analysis.traits.scored else "The external subjects used are those flagged in the selection log, joined by SOURCE and USUBJID. Any selection is made anew in every draw.") }}</def:CommentDef>
{% endif %}
{% endfor %}
{% for item in items if item.comment %}
    <def:CommentDef OID="COM.{{ item.oid }}">{{ description(item.comment) }}</def:CommentDef>
{% endfor %}
    {{ leaf("GUIDE", "adrg.pdf", "Analysis data reviewer's guide") }}
    {{ leaf("REPORT", reports ~ "/report.pdf", "Statistical report") }}
    {{ leaf("PLAN", reports ~ "/analysis-plan.pdf", "Statistical analysis plan") }}
    {{ leaf("SPEC", "../programs/spec.txt", "Frozen spec") }}
    {{ leaf("PROGRAM", "../programs/rerun.txt", "Program that reruns the analysis") }}
    {{ leaf("CHECK", "../programs/check-r.txt", "Program that checks the results in R") }}
    <arm:AnalysisResultDisplays>
      <arm:ResultDisplay OID="RD.RESULTS" Name="Results">
        {{ description("Estimates and tests of every analysis; also in data set ADRES") }}
        <def:DocumentRef leafID="LF.REPORT"/>
{% for result in results %}
{% set number = loop.index %}
        <arm:AnalysisResult OID="AR.{{ number }}" AnalysisReason="SPECIFIED IN SAP" AnalysisPurpose="{{ result.purpose }}">
          {{ description(result.analysis.id ~ (": " ~ result.analysis.label if result.analysis.label else "")) }}
          <arm:AnalysisDatasets{% if result.rows | length > 1 %} def:CommentOID="COM.JOIN.{{ number }}"{% endif %}>
{% for name in result.rows %}
            <arm:AnalysisDataset ItemGroupOID="IG.{{ name }}">
              <def:WhereClauseRef WhereClauseOID="WC.{{ number }}.{{ name }}"/>
{% if loop.first %}
              <arm:AnalysisVariable ItemOID="IT.{{ result.outcome }}"/>
{% endif %}
            </arm:AnalysisDataset>
{% endfor %}
          </arm:AnalysisDatasets>
          <arm:Documentation>
            {{ description(result.description) }}
            <def:DocumentRef leafID="LF.PLAN"/>
          </arm:Documentation>
          <arm:ProgrammingCode Context="Python, regfrt {{ version }}">
            <arm:Code>python rerun.txt reproduce</arm:Code>
            <def:DocumentRef leafID="LF.PROGRAM"/>
            <def:DocumentRef leafID="LF.SPEC"/>
            <def:DocumentRef leafID="LF.CHECK"/>
          </arm:ProgrammingCode>
        </arm:AnalysisResult>
{% endfor %}
      </arm:ResultDisplay>
    </arm:AnalysisResultDisplays>
  </MetaDataVersion>
</Study>
</ODM>
