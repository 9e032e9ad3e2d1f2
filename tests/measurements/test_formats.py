"""Each instrument's layout, in small files written here."""

import io

import numpy as np
import openpyxl
import pytest

import soifit

MDM = """! VERSION = 6.00
BEGIN_HEADER
 USER_INPUTS
  temp LIST 1 2 25 85
 ICCAP_INPUTS
  vg V G GROUND SMU1 1e-06 LOG 1 0.01 1 1 D 3
  vd V D GROUND SMU2 0.1 SYNC 2 0.5 vg
  vb V B GROUND SMU3 0.1 CON -0.25
 ICCAP_OUTPUTS
  id I D GROUND SMU2 M
  ig I G GROUND SMU1 M
 ICCAP_VALUES
  TYPE "1"
  MAIN.W "2.500u"
  MAIN.L "130.0n"
END_HEADER

BEGIN_DB
 USER_VAR temp 25

 #vg id ig
  0.01 1.25e-012 1e-015
  0.1 3.5e-009 2e-012
  1 0.000125 1e-006
END_DB

BEGIN_DB
 USER_VAR temp 85

 #vg id ig
  0.01 4.25e-011 1e-015
  0.1 9.5e-009 3e-012
  1 0.000115 1.5e-009
END_DB
"""
EASYEXPERT = """SetupTitle, {title}
TestParameter, Channel.IName, Ig, Id, Is, Isubs
TestParameter, Channel.VName, Vg, Vd, Vs, Vsubs
TestParameter, Channel.Mode, V, V, COMMON, V
TestParameter, Channel.Func, VAR1, VAR2, CONST, CONST
TestParameter, Measurement.Secondary.Start, 0.1
TestParameter, Measurement.Secondary.Step, 0.2
TestParameter, Measurement.Secondary.Compliance, 0.001
TestParameter, Measurement.Bias.Source, 0, 0, 0, {body}
Dimension1, 2, 2
Dimension2, 2, 2
DataName, Vg, Id
DataValue, 0, 1E-12
DataValue, 1, 2E-05
DataValue, 0,
DataValue, 1, 0.001
"""
SCOPES = {
    "Siglent scope": "Record Length,Analog:3\nSample Interval,1e-3\nSource,CH1\nSecond,Volt\n"
    "-1e-3,0.5\n0,0.25\n1e-3,0.75\n",
    "Keysight scope": "x-axis,1\nsecond,Volt\n-1.0E-03,+500E-03\n+0.0E+00,+250E-03\n+1.0E-03,+750E-03\n",
    "Rigol scope": "X,CH1,Start,Increment,\nSequence,Volt,-1e-03,1e-03\n0,0.5,\n1,0.25,\n2,0.75,\n",
    "Rigol scope, untimed": "CH1V,t0 =-1e-03, tInc = 1e-03,\n0.5,,\n0.25,,\n0.75,,\n",
    "Rigol scope, timed": "Time(s),CH1V\n-1e-3,0.5\n0,0.25\n1e-3,0.75\n",
    "Tektronix scope": "Record Length,3,,-0.001,   0.5,\nSource,CH1,,0.000,   0.25,\n,,,0.001,   0.75,\n",
    "Tektronix scope, newer": "Model,MSO54\nRecord Length,3\n\nTIME,CH1\n-1e-3,0.5\n0,0.25\n1e-3,0.75\n",
    "LeCroy scope": "LECROYHDO,1,Waveform\nSegments,1,SegmentSize,3\nSegment,TrigTime,TimeSinceSegment1\n"
    "#1,01-Jan-2026 10:00:00,0\nTime,Ampl\n-1e-3,0.5\n0,0.25\n1e-3,0.75\n",
}


def test_mdm_gives_implied_inputs_header_values_and_compliance(read):
    data = read(MDM, "any.name")
    assert data.header == {"type": "n", "w": 2.5e-6, "l": 1.3e-7}
    assert data["vd"].tolist() == [0.52, 0.7, 2.5] * 2
    assert data["temp"].tolist() == [25] * 3 + [85] * 3
    assert set(data["vb"]) == {-0.25}
    assert data["flag"].tolist() == ["", "", "compliance", "", "", ""]


def test_mdm_cut_at_any_byte_is_refused_or_gives_its_first_rows_with_a_warning(read):
    whole = read(MDM).to_frame().drop(columns="flag")
    kept = 0
    for size in range(len(MDM.rstrip())):
        try:
            data = read(MDM[:size])
        except soifit.InputError:
            continue
        kept += 1
        assert "cut short" in data.warnings[0], size
        assert data.to_frame()[whole.columns].equals(whole[: len(data)])
    assert kept > 100


def test_mdm_names_a_ragged_line(read):
    with pytest.raises(soifit.InputError, match="line 23: it has 2 values, under 3"):
        read(MDM.replace("3.5e-009 ", ""))


def test_easyexpert_joins_records_and_adds_stepped_and_constant_sources(read):
    data = read("\ufeff\n" + EASYEXPERT.format(title="a", body=0) + EASYEXPERT.format(title="b", body=-1))
    assert data["vd"].tolist() == [0.1, 0.1, 0.3, 0.3] * 2
    assert data["vb"].tolist() == [0] * 4 + [-1] * 4
    assert data["record"].tolist() == [1] * 4 + [2] * 4
    assert data.header["vs"] == 0
    np.testing.assert_array_equal(data["id"][:4], [1e-12, 2e-5, np.nan, 1e-3])
    assert data["flag"][:4].tolist() == ["", "", "", "compliance"]


def test_easyexpert_without_setup_lines_and_cut_short(read):
    assert read("DataName, Vg, Id\nDataValue, 1, 2E-6\n")["id"].tolist() == [2e-6]
    data = read(EASYEXPERT.format(title="a", body=0).split("E-05")[0])
    assert len(data) == 1
    assert "1 of its 4 rows" in data.warnings[0]


def test_a_4200_workbook_takes_each_runs_biases_from_its_settings(read):
    book = openpyxl.Workbook()
    settings = book.active
    settings.title = "Settings"
    for run, bulk in (("Run2", -2), ("Run1", -1)):
        sheet = book.create_sheet(run)
        sheet.append(["DrainI(1)", "GateV(1)", "DrainI(2)", "GateV(2)"])
        sheet.append([1e-9, 0, 2e-9, 0])
        sheet.append([1e-4, 1, 7e22, 1])
        for row in (
            [run],
            ["Test Name", "vgs-id"],
            ["Device Terminal", "Source", "Drain", "Gate", "Bulk"],
            ["Name", "N/A", "DrainV", "GateV", "BulkV"],
            ["Forcing Function", "Common", "Voltage Step", "Voltage Sweep", "Voltage Bias"],
            ["Start/Level", "N/A", 0.1, 0, bulk],
            ["Step", "N/A", 0.2, 1, "N/A"],
        ):
            settings.append(row)
    book.save(stream := io.BytesIO())
    data = read(stream.getvalue(), "misnamed.csv")
    assert data.sources[0].format == "Keithley 4200"
    assert data["vd"].tolist() == [0.1, 0.1, 0.3, 0.3] * 2
    assert data["vb"].tolist() == [-2] * 4 + [-1] * 4
    assert data["flag"][:4].tolist() == ["", "", "", "overflow"]
    np.testing.assert_array_equal(data["id"][:4], [1e-9, 1e-4, 2e-9, np.nan])


def test_a_source_meters_buffer(read):
    data = read(
        "Style,Standard\nAppend Mode,1\nCount,2\nBase Time,01/02/2026 23:59:59.5\n"
        "Index,Reading,Unit,Value,Unit,Source Limit,Date,Time,Fractional Seconds\n"
        "1,1.5E-06,Amp DC,0.5,Volt DC,F,01/02/2026,23:59:59,0.5\n"
        "2,1.0E-05,Amp DC,1.0,Volt DC,T,01/03/2026,00:00:01,0.25\n",
        columns={"id": "Current", "vd": "voltage"},
    )
    assert data.rows[["t", "vd", "id", "flag"]].to_numpy().tolist() == [
        [0, 0.5, 1.5e-6, ""],
        [1.75, 1, 1e-5, "compliance"],
    ]


def test_kickstart_flags_its_limit(read):
    data = read(
        '"\t.Channel","\tSMU-1"\n"\t...Function","\tVoltage Sweep"\n"\t...Limit","\t0.01"\n\n'
        "Index,SMU-1 Voltage (V),SMU-1 Current (A)\n1,0.5,0.002\n2,1,0.01\n",
        columns={"vd": "SMU-1 Voltage", "id": "SMU-1 Current"},
    )
    assert (data["id"].tolist(), data["flag"].tolist()) == ([0.002, 0.01], ["", "compliance"])


def test_pymeasure_parameters_are_header_values(read):
    data = read(
        "#Procedure: <a.Sweep>\n#Parameters:\n#\tDrain voltage: 50 mV\n#\tTemperature: 300 K\n#Data:\n"
        "Gate Voltage (V),Drain Current (A)\n0,1e-9\n1,1e-4\n"
    )
    assert (data.header["vd"], data.header["temp"], list(data.rows)) == (0.05, 26.85, ["vg", "id"])


@pytest.mark.parametrize("make", SCOPES)
@pytest.mark.parametrize("german", [False, True])
def test_a_scopes_export(read, make, german):
    text = SCOPES[make].replace(",", ";").replace(".", ",") if german else SCOPES[make]
    data = read(text, columns={"vd": "Ampl" if "LeCroy" in make else "1"})
    assert data.sources[0].format == make.split(",")[0]
    assert (data["t"].tolist(), data["vd"].tolist(), data.warnings) == (
        [-1e-3, 0, 1e-3],
        [0.5, 0.25, 0.75],
        (),
    )


def test_a_sheets_name_can_be_a_column(read):
    book = openpyxl.Workbook()
    for name in ("25C", "125C"):
        sheet = book.create_sheet(name)
        sheet.append(["Vg", "Id"])
        sheet.append([1, 1e-6])
    book.save(stream := io.BytesIO())
    assert read(stream.getvalue(), columns={"temp": "sheet"})["temp"].tolist() == [25, 125]
