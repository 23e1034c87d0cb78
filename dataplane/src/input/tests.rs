use std::io::{Cursor, Read, Write};
use std::time::Duration;

use super::units::{Rate, Size, Span};
use super::*;

/// A pipe at its worst: one byte a read.
struct Trickle(Cursor<Vec<u8>>);

impl Read for Trickle {
    fn read(&mut self, out: &mut [u8]) -> std::io::Result<usize> {
        self.0.read(&mut out[..1])
    }
}

fn lines_of(bytes: &[u8]) -> Result<Vec<String>, InputError> {
    let mut lines = Lines::new(Input::new("test", Trickle(Cursor::new(bytes.to_vec())))?)?;
    let mut all = Vec::new();
    while let Some(line) = lines.next_line()? {
        assert_eq!(line.number, all.len() as u64 + 1);
        all.push(line.text.into_owned());
    }
    Ok(all)
}

fn text_of(bytes: &[u8], limit: u64) -> Result<String, InputError> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    read_text(file.path(), limit)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut out = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    out.write_all(bytes).unwrap();
    out.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut out = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    out.write_all(bytes).unwrap();
    out.finish().unwrap()
}

#[test]
fn every_encoding_ending_and_compression_gives_the_same_text() {
    let clean = "one\n\ntw\u{f6} \u{1f600}\nend";
    for (mark, ending) in [("", "\n"), ("", "\r\n"), ("\u{feff}", "\r\n"), ("\u{feff}", "\r")] {
        let text = format!("{mark}{}", clean.replace('\n', ending));
        let utf16 = |unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
        for bytes in [text.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
            let (head, tail) = bytes.split_at(5);
            let gzip_members = [gzip(head), gzip(tail)].concat();
            let bzip2_members = [bzip2(head), bzip2(tail)].concat();
            for file in [bytes, gzip_members, bzip2_members] {
                assert_eq!(lines_of(&file).unwrap().join("\n"), clean);
                assert_eq!(text_of(&file, 100).unwrap(), clean);
            }
        }
    }
}

#[test]
fn faults_name_their_place_and_cause() {
    let long = [b"short\n".as_slice(), &[b'x'; MAX_LINE + 1]].concat();
    let message = lines_of(&gzip(&long)).unwrap_err().to_string();
    assert_eq!(message, "test: line 2: the line is over the limit of 64 KiB");
    assert_eq!(text_of(b"a\r\ncaf\xe9", 100).unwrap_err().place, Place::Line(2));
    assert!(text_of(&gzip(&long), 1024).unwrap_err().cause.contains("limit of 1 KiB"));
    assert!(lines_of(b"\xfd7zXZ\0").unwrap_err().cause.contains("xz"));
    assert!(lines_of(b"\xff\xfea\0b\0c\0d").unwrap_err().cause.contains("half a character"));
    for whole in [gzip(b"some text\n"), bzip2(b"some text\n")] {
        assert!(lines_of(&whole[..whole.len() - 3]).unwrap_err().cause.contains("cut off"));
    }
}

#[test]
fn units_are_read_and_shown() {
    for (text, bytes) in [("1500", 1500), ("64 KiB", 65_536), ("1.5gb", 1_500_000_000)] {
        assert_eq!(text.parse(), Ok(Size(bytes)));
        assert_eq!(Size(bytes).to_string().parse(), Ok(Size(bytes)));
    }
    assert_eq!("2M".parse(), Ok(Size(2 << 20)));
    let (packets, bits) = (Rate::Packets(1.5e6), Rate::Bits(1e10));
    for (text, rate) in [("1.5 Mpps", packets), ("1.5e6", packets), ("10Gbps", bits)] {
        assert_eq!(text.parse(), Ok(rate));
        assert_eq!(rate.to_string().parse(), Ok(rate));
    }
    for (text, millis) in [("0", 0), ("0.25", 250), ("1h 30min", 5_400_000), ("20 MS", 20)] {
        let span = Span(Duration::from_millis(millis));
        assert_eq!(text.parse(), Ok(span));
        assert_eq!(span.to_string().parse(), Ok(span));
    }
}

#[test]
fn doubtful_quantities_are_refused() {
    for text in ["", "-1", "1,500", "1.2.3", "nan", "1e400", "5 furlongs", "10 MB/s", "1m30"] {
        assert!(text.parse::<Size>().is_err(), "{text}");
        assert!(text.parse::<Rate>().is_err(), "{text}");
        assert!(text.parse::<Span>().is_err(), "{text}");
    }
    assert!("1.500".parse::<Size>().is_err());
    assert!("99999999 TB".parse::<Size>().is_err());
}
