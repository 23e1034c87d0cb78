//! Checksum and fragmentation alone, each beside DPDK's routine for the same job.

use std::hint::black_box;

use catenet_dataplane::buffer::{BURST, Cache, Packet, Pool};
use catenet_dataplane::wire::ethernet::HEADER_LEN;
use catenet_dataplane::wire::ipv4::{Datagram, MIN_HEADER_LEN};
use catenet_dataplane::{Simd, checksum, fragment};
use catenet_pipelines::runtime::on_cpu;
use fastrand::Rng;

use super::Bench;
use super::pipeline::SMALL_MTU;
use super::sampling::Contender;
use crate::competitors::{Routine, Toolchain};
use crate::result::Microbenchmark;
use crate::testbed::{CpuShare, Shape, text};

const DATAGRAM_LEN: usize = 1500;
/// Operations between readings of the clock, as in the competitor.
pub(super) const STEP: usize = 64 * BURST;

/// Samples the variants and the competitor in turn, on a worker's CPU.
pub(super) fn microbenchmark<'a>(
    bench: &'a Bench<'_>,
    counts: &str,
    contenders: Vec<Contender<'a>>,
    competitor: Option<Contender<'a>>,
) -> Result<Microbenchmark, String> {
    let (variant_count, schedule) = (contenders.len(), bench.options.length.schedule());
    let timed = |mut variant: Contender<'a>| {
        Contender::new(&variant.name.clone(), move |time| {
            let (rate, cpu) = CpuShare::during(|| (variant.sample)(time));
            bench.note(cpu);
            rate
        })
    };
    let contenders = contenders.into_iter().map(timed).chain(competitor).collect();
    let mut variants =
        on_cpu(bench.material.cpus.worker(), || bench.interleave(schedule, contenders))?;
    let competitors = variants.split_off(variant_count);
    Ok(Microbenchmark {
        counts: counts.to_owned(),
        variants,
        competitors,
        ..Microbenchmark::default()
    })
}

pub(super) fn routine(
    bench: &Bench<'_>,
    name: &str,
    start: impl FnOnce(&Toolchain, usize) -> Result<Routine, String>,
) -> Option<Contender<'static>> {
    let mut routine =
        bench.competitor(name, || start(bench.toolchain()?, bench.material.cpus.worker()))?;
    Some(Contender::new(name, move |time| routine.rate(time)))
}

pub(super) fn cache() -> Result<Cache, String> {
    Ok(Pool::new(Pool::CACHED, HEADER_LEN + DATAGRAM_LEN, None).map_err(text)?.cache())
}

pub(super) fn checksum(bench: &Bench<'_>) -> Result<Microbenchmark, String> {
    #[repr(align(64))]
    struct Buffer([u8; 1536]);
    let mut random = Rng::with_seed(6);
    let buffers: [Buffer; 8] =
        std::array::from_fn(|_| Buffer(std::array::from_fn(|_| random.u8(..))));
    let datagrams = buffers.each_ref().map(|buffer| &buffer.0[HEADER_LEN..][..DATAGRAM_LEN]);
    let words = datagrams[0].as_chunks().0.iter().map(|word| u32::from(u16::from_be_bytes(*word)));
    let expected = words.sum::<u32>() % 0xffff;
    let mut variants = Vec::new();
    for simd in Simd::available() {
        if u32::from(checksum::sum_with(simd, datagrams[0])) % 0xffff != expected {
            return Err(format!("the {simd} checksum is wrong"));
        }
        variants.push(Contender::repeating(simd.name(), move || {
            for index in 0..STEP {
                black_box(checksum::sum_with(simd, black_box(datagrams[index % datagrams.len()])));
            }
            Ok(STEP)
        }));
    }
    microbenchmark(bench, "checksums", variants, routine(bench, "rte_raw_cksum", Routine::checksum))
}

/// Like its competitor, it takes the packets from a pool and frees the fragments within the time.
pub(super) fn fragment(bench: &Bench<'_>) -> Result<Microbenchmark, String> {
    let (shape, mut cache) = (Shape::udp(DATAGRAM_LEN, |_| ()), cache()?);
    verify_fragments(&shape, &mut cache)?;
    let mut fragments = Vec::with_capacity(3 * BURST);
    let ours = Contender::repeating("scalar", move || {
        for _ in 0..STEP / BURST {
            for _ in 0..BURST {
                let mut packet = cache.allocate().ok_or("the pool ran out")?;
                shape.write(&mut packet);
                fragment::split_packet(
                    &mut packet,
                    black_box(SMALL_MTU),
                    &mut cache,
                    &mut fragments,
                )
                .map_err(text)?;
                fragments.push(packet);
            }
            fragments.drain(..).for_each(|fragment| cache.free(fragment));
        }
        Ok(STEP)
    });
    let competitor = routine(bench, "rte_ipv4_fragment_packet", Routine::fragment);
    microbenchmark(bench, "packets", vec![ours], competitor)
}

fn verify_fragments(shape: &Shape, cache: &mut Cache) -> Result<(), String> {
    let mut packet = cache.allocate().ok_or("the pool ran out")?;
    shape.write(&mut packet);
    let payload = &mut packet.frame_mut()[HEADER_LEN + MIN_HEADER_LEN..];
    Rng::with_seed(7).fill(payload);
    let (sent, mut fragments, mut joined) = (payload.to_vec(), Vec::new(), Vec::new());
    fragment::split_packet(&mut packet, SMALL_MTU, cache, &mut fragments).map_err(text)?;
    for frame in [&packet].into_iter().chain(&fragments).map(Packet::frame) {
        let part = Datagram::parse(&frame[HEADER_LEN..]).map_err(text)?;
        if part.bytes().len() <= SMALL_MTU && part.fragment_offset() == joined.len() {
            joined.extend_from_slice(part.payload());
        }
    }
    if joined == sent {
        Ok(())
    } else {
        Err("the fragments do not add up to the packet".to_owned())
    }
}
