"""Small exports in the manner of real tools, written for these tests. They also seed the fuzzer.

Each holds the same readings: two sensors at 10:00, 10:30 and 11:00 UTC on 25 March 2024.
"""

import json

TIMES = ["2024-03-25 10:00", "2024-03-25 10:30", "2024-03-25 11:00"]
FIRST, SECOND = [1.5, 2.25, -3.0], [40.0, 41.0, 1200.5]
SECONDS = [1711360800, 1711362600, 1711364400]


def rows(template, end="\n"):
    """A line for each time. `h` is the hour in UTC; `a` and `b` are the values, `A` and `B` with commas."""
    lines = []
    for n, (time, a, b, s) in enumerate(zip(TIMES, FIRST, SECOND, SECONDS, strict=True)):
        hour, minute = int(time[11:13]), time[14:]
        fields = {"t": time, "iso": time.replace(" ", "T") + ":00", "h": hour, "m": minute, "s": s, "n": n}
        fields |= {
            "a": f"{a:g}",
            "b": f"{b:g}",
            "A": f"{a:g}".replace(".", ","),
            "B": f"{b:g}".replace(".", ","),
        }
        fields |= {"east": hour + 1, "west": hour - 4, "serial": f"{s / 86400 + 25569:.6f}"}
        lines.append(template.format(**fields) + end)
    return "".join(lines)


def pairs(values, scale=1):
    return [[time * scale, value] for time, value in zip(SECONDS, values, strict=True)]


def records(time="time"):
    return [{time: t, "a": a, "b": b} for t, a, b in zip(TIMES, FIRST, SECOND, strict=True)]


AB = ("a", "b")
CLEAN = rows("{t},{a},{b}")
FLUX = ",result,table,_start,_stop,_time,_value,_field,_measurement,host\n"
FLUX_NOTES = (
    "#group,false,false,true,true,false,false,true,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n"
    "#default,_result,,,,,,,,\n"
)
FLUX_SPAN = "2024-03-25T00:00:00Z,2024-03-26T00:00:00Z"
INFLUX_NAMES = ("air.a{host=x}", "air.b{host=x}")
MATRIX = [
    {"metric": {"__name__": "up", "job": job}, "values": pairs(map(str, values))}
    for job, values in (("a", FIRST), ("b", SECOND))
]

# By name: the text, and the names of its two sensors.
EXPORTS = {
    "clean": ("time,a,b\n" + CLEAN, AB),
    "long": ("sensor,time,value\n" + rows("a,{t},{a}\nb,{t},{b}"), AB),
    "long with two tags": (
        "time,site,kind,value,unit\n" + rows("{t},x,a,{a},C\n{t},x,b,{b},%"),
        ("x.a", "x.b"),
    ),
    "long with numbered sensors": ("ts,sensor_id,reading\n" + rows("{s},7,{a}\n{s},8,{b}"), ("7", "8")),
    "long without a header": (rows("{t},a,{a}\n{t},b,{b}"), AB),
    "long with a named quantity": ("time,room,temp\n" + rows("{t},a,{a}") + rows("{t},b,{b}"), AB),
    "one device": ("time,device,a,b\n" + rows("{t},x,{a},{b}"), AB),
    "no header": (CLEAN, ("column 2", "column 3")),
    "numbers for names": ("timestamp,101,102\n" + CLEAN, ("101", "102")),
    "repeated names": ("time,a,a\n" + CLEAN, ("a", "a (2)")),
    "remarks": ("id,time,a,b,note\n" + rows("{n},{t},{a},{b},fine {n}"), AB),
    "sep line": ("sep=;\r\ntime;a;b\r\n" + rows("{t};{A};{B}", "\r\n"), AB),
    "old mac": ("time,a,b\r" + rows("{t},{a},{b}", "\r"), AB),
    "doubled returns": ("time,a,b\r\r\n" + rows("{t},{a},{b}", "\r\r\n"), AB),
    "tabs and commas": ("Zeit\ta\tb\n" + rows("25.03.2024 {h}:{m}\t{A}\t{B}"), AB),
    "quoted commas": ("time,a,b\n" + rows('{t},"{A}","{B}"'), AB),
    "padded": ('"time", "a", "b"\n' + rows('"{t}", {a} , "{b}"'), AB),
    "single quotes": ("'time','a','b'\n" + rows("'{t}','{a}','{b}'"), AB),
    "lines in quotes": ('"time,a,b"\n' + rows('"{t},{a},{b}"'), AB),
    "spaces": ("time a b\n" + rows("{t}:00 {a} {b}"), AB),
    "spaces, date and time": ("date  time   a   b\n" + rows(" {t}  {a}   {b}"), AB),
    "aligned names": (
        "time              flow in   flow out\n" + rows("{t}  {a:7}   {b}"),
        ("flow in", "flow out"),
    ),
    "numpy": ("# time a b\n" + rows("{s}.0 {a} {b}"), AB),
    "markdown": ("| time | a | b |\n|---|---|---|\n" + rows("| {t} | {a} | {b} |"), AB),
    "psql": ("  time  | a | b\n--------+---+---\n" + rows(" {t}:00+00 | {a} | {b}") + "(3 rows)\n", AB),
    "trailing delimiters": ("time,a,b\n" + rows("{t},{a},{b},"), AB),
    "blank rows and columns": (",,,,\n,time,a,,b\n,,,,\n" + rows(",{t},{a},,{b}\n"), AB),
    "comments": ("# made by, a logger\n#time,a,b\n" + rows("{t},{a},{b}\n# pause"), AB),
    "titles": ("Pump report\nFrom,2024-03-25 10:00\nSerial,1234,5\n\ntime,a,b\n" + CLEAN, AB),
    "dated title": ("2024-03-26,12,7\ntime,a,b\n" + CLEAN, AB),
    "long preamble": ("".join(f"Setting {n},{n}\n" for n in range(60)) + "time,a,b\n" + CLEAN, AB),
    "units row": ("time,a,b\n,°C,l/min\n" + CLEAN, AB),
    "units and descriptions": ("Time,a,b\nUTC,[degC],[1]\nwhen,inlet heat,outlet flow\n" + CLEAN, AB),
    "merged headings": (",Hall,Roof\ntime,t,t\n" + CLEAN, ("Hall.t", "Roof.t")),
    "pandas index": (",time,a,b\n" + rows("{n},{t},{a},{b}"), AB),
    "pandas unnamed times": (",a,b\n" + CLEAN, AB),
    "pandas two levels": ("site,x,x\nkind,a,b\ntime,,\n" + CLEAN, ("x.a", "x.b")),
    "r": ('"time" "a" "b"\n' + rows('"{n}" "{t}" {a} {b}'), AB),
    "repeated header": ("time,a,b\n" + rows("{t},{a},{b}\ntime,a,b"), AB),
    "joined files": (
        "time,a,b\n" + CLEAN.split("\n")[0] + "\ntime,b,a\n" + rows("{t},{b},{a}").split("\n", 1)[1],
        AB,
    ),
    "units in cells": ("time,a,b\n" + rows("{t},{a} °C,{b}%"), AB),
    "zone on a title line": (
        "Time zone: Europe/Berlin\ntime,a,b\n" + rows("2024-03-25 {east}:{m},{a},{b}"),
        AB,
    ),
    "serial days": ("Date,a,b\n" + rows("{serial},{a},{b}"), AB),
    "calendar columns": ("year,month,day,hour,minute,a,b\n" + rows("2024,3,25,{h},{m},{a},{b}"), AB),
    "day of the year": ("Year,DOY,HHMM,a,b\n" + rows("2024,85,{h}{m},{a},{b}"), AB),
    "times across": ("sensor," + ",".join(TIMES) + "\na,1.5,2.25,-3\nb,40,41,1200.5\n", AB),
    "a day a row": (
        "meter,date,10:00,10:30,11:00\na,2024-03-25,1.5,2.25,-3\nb,2024-03-25,40,41,1200.5\n",
        AB,
    ),
    "times of day": ("Started,25.03.2024\nTime,a,b\n" + rows("{h}:{m}:00,{a},{b}"), AB),
    "campbell": (
        '"TOA5","Site","CR300","1"\n"TIMESTAMP","RECORD","a","b"\n"TS","RN","Deg C","%"\n"","","Avg","Smp"\n'
        + rows('"{t}:00",{n},{a},{b}'),
        AB,
    ),
    "hobo": (
        '\ufeff"Plot Title: Creek"\n"#","Date Time, GMT-04:00","a, °F","b, psi","Stopped","End Of File"\n'
        + rows("{n},03/25/24 0{west}:{m}:00 AM,{a},{b},,")
        + "3,03/25/24 07:04:11 AM,,,Logged,Logged\n",
        ("a, °F", "b, psi"),
    ),
    "hobo, short rows": (
        '"#","Date","Time, GMT-04:00","a","b","Stopped"\n' + rows("{n},03/25/24,{west}:{m}:00 AM,{a},{b}"),
        AB,
    ),
    "open-meteo": (
        "latitude,longitude,utc_offset_seconds,timezone\n52.5,13.4,3600,Europe/Berlin\n\ntime,a,b\n"
        + rows("2024-03-25T{east}:{m},{a},{b}"),
        AB,
    ),
    "knmi": (
        "# Hourly data\n# YYYYMMDD,  HHMM,    T,    U\n" + rows("  20240325,  {h}{m},  {a},  {b}"),
        ("T", "U"),
    ),
    "times twice": ("Date Time,Date Time(RAW),a,b\n" + rows("{t},{serial},{a},{b}"), AB),
    "value among others": ("time,value,b,site\n" + rows("{t},{a},{b},x"), ("value", "b")),
    "home assistant": (
        "entity_id,state,last_changed\n"
        + rows("sensor.a,{a},{iso}.000Z")
        + "sensor.a,unavailable,2024-03-25T11:10:00.000Z\n"
        + rows("sensor.b,{b},{iso}.000Z"),
        ("sensor.a", "sensor.b"),
    ),
    "home assistant's api": (
        json.dumps(
            [
                [
                    {"state": str(value), "last_changed": time}
                    | ({} if at else {"entity_id": name, "attributes": {}})
                    for at, (time, value) in enumerate(zip(TIMES, values, strict=True))
                ]
                for name, values in (("a", FIRST), ("b", SECOND))
            ]
        ),
        AB,
    ),
    "grafana": ('sep=,\r\n"Time","a","b"\r\n' + rows("{s}000,{a},{b}", "\r\n").rstrip(), AB),
    "grafana, series as rows": (
        "Series;Time;Value\n" + rows('"a";"{iso}+00:00";{a}\n"b";"{iso}+00:00";{b}'),
        AB,
    ),
    "thingspeak": ("created_at,entry_id,a,b,latitude,status\n" + rows("{t}:00 UTC,{n},{a},{b},,"), AB),
    "ndbc": ("#YY  MM DD hh mm a b\n#yr  mo dy hr mn degT m/s\n" + rows("2024 03 25 {h} {m} {a} {b}"), AB),
    "usgs": (
        "# Provisional data\nagency_cd\tsite_no\tdatetime\ttz_cd\ta\ta_cd\tb\tb_cd\n"
        "5s\t15s\t20d\t6s\t14n\t10s\t14n\t10s\n"
        + rows("USGS\t0164\t2024-03-25 0{west}:{m}\tEDT\t{a}\tP\t{b}\tP"),
        AB,
    ),
    "perfmon": (
        '"(PDH-CSV 4.0) (Coordinated Universal Time)(0)","\\\\pc\\a","\\\\pc\\b"\n'
        + rows('"03/25/2024 {h}:{m}:00.000","{a}","{b}"'),
        ("\\\\pc\\a", "\\\\pc\\b"),
    ),
    "historian": (
        "TagName,TimeStamp,Value,Quality\n"
        + rows("a,25-Mar-24 {h}:{m}:00,{a},192\nb,25-Mar-24 {h}:{m}:00,{b},192"),
        AB,
    ),
    "wincc": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"\n'
        + rows(
            '"a";"25.03.2024 {h}:{m}:00";{A};1;4537641{n}666,7\n'
            '"b";"25.03.2024 {h}:{m}:00";{B};1;4537641{n}666,7'
        ),
        AB,
    ),
    "start and end": ("start,end,a,b\n" + rows("{t},2024-03-25 {east}:{m},{a},{b}"), AB),
    "intervals": ("MTU (CET/CEST),a,b\n" + rows("25.03.2024 {east}:{m} - 25.03.2024 23:00,{a},{b}"), AB),
    "a time for each sensor": ("Time,a,Time,b\n" + rows("{t},{a},{t},{b}"), AB),
    "flux": (
        FLUX_NOTES
        + FLUX
        + rows(f",,0,{FLUX_SPAN},{{iso}}Z,{{a}},a,air,x")
        + "\n"
        + FLUX_NOTES
        + FLUX
        + rows(f",,1,{FLUX_SPAN},{{iso}}Z,{{b}},b,air,x"),
        INFLUX_NAMES,
    ),
    "flux without notes": (
        FLUX
        + rows(
            f",_result,0,{FLUX_SPAN},{{iso}}Z,{{a}},a,air,x\n,_result,1,{FLUX_SPAN},{{iso}}Z,{{b}},b,air,x"
        ),
        INFLUX_NAMES,
    ),
    "flux pivoted": (
        ",result,table,_time,_measurement,host,a,b\n" + rows(",,0,{iso}Z,air,x,{a},{b}"),
        INFLUX_NAMES,
    ),
    "influxql": ("name,tags,time,a,b\n" + rows("air,,{s}000000000,{a},{b}"), AB),
    "influxql's json": (
        json.dumps(
            {
                "results": [
                    {
                        "series": [
                            {
                                "name": "air",
                                "columns": ["time", "a", "b"],
                                "values": [[*r.values()] for r in records()],
                            }
                        ]
                    }
                ]
            }
        ),
        AB,
    ),
    "line protocol": ("# DML\n" + rows('air,host=x a={a},b={b},note="x y" {s}000000000'), INFLUX_NAMES),
    "telegraf": (
        rows('{{"name":"air","tags":{{"host":"x"}},"fields":{{"a":{a},"b":{b}}},"timestamp":{s}}}'),
        INFLUX_NAMES,
    ),
    "prometheus": (
        json.dumps({"status": "success", "data": {"resultType": "matrix", "result": MATRIX}}, indent=1),
        ("up{job=a}", "up{job=b}"),
    ),
    "prometheus, bare": (json.dumps(MATRIX), ("up{job=a}", "up{job=b}")),
    "graphite": (
        json.dumps(
            [
                {"target": n, "datapoints": [p[::-1] for p in pairs(v)]}
                for n, v in (("a", FIRST), ("b", SECOND))
            ]
        ),
        AB,
    ),
    "json lines": ("".join(json.dumps(record) + "\n" for record in records()), AB),
    "json lines, nested": (rows('// note\n{{"ts":{s},"air":{{"a":{a},"b":{b}}}}}'), ("air.a", "air.b")),
    "json records": (json.dumps(records(), indent=2), AB),
    "json envelope": (
        json.dumps({"channel": {"id": 1, "created_at": "2020-01-01"}, "feeds": records("created_at")}),
        AB,
    ),
    "json columns": (json.dumps({"latitude": 5, "hourly": {"time": TIMES, "a": FIRST, "b": SECOND}}), AB),
    "json by sensor": (json.dumps({"a": pairs(FIRST, 1000), "b": pairs(SECOND, 1000)}), AB),
    "json named series": (
        json.dumps([{"name": "a", "data": pairs(FIRST)}, {"name": "b", "data": pairs(SECOND)}]),
        AB,
    ),
    "pandas json": (json.dumps({"a": dict(pairs(FIRST, 1000)), "b": dict(pairs(SECOND, 1000))}), AB),
    "pandas json, split": (
        json.dumps({"columns": AB, "index": SECONDS, "data": list(zip(FIRST, SECOND, strict=True))}),
        AB,
    ),
}
