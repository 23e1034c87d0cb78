//! Compiles the shim and links the system's DPDK dynamically.

fn main() {
    println!("cargo::rerun-if-changed=src");
    if std::env::var_os("CARGO_FEATURE_LINK").is_none() {
        return;
    }
    let dpdk = match pkg_config::Config::new()
        .atleast_version("22.11")
        .cargo_metadata(false)
        .probe("libdpdk")
    {
        Ok(dpdk) => dpdk,
        Err(error) => {
            println!(
                "cargo::error=the dpdk feature needs DPDK 22.11 or later: apt-get install libdpdk-dev pkg-config"
            );
            return eprintln!("{error}");
        }
    };
    let mut shim = cc::Build::new();
    shim.files(["src/shim.c", "src/eal.c", "src/control.c", "src/fanout.c"])
        .includes(&dpdk.include_paths)
        .opt_level(2);
    shim.flag("-include").flag("rte_config.h").define("ALLOW_EXPERIMENTAL_API", None);
    // DPDK's inline functions need these. Its own flags may name the CPU that it was built on.
    if std::env::var("CARGO_CFG_TARGET_ARCH").is_ok_and(|arch| arch == "x86_64") {
        shim.flag("-msse4.2");
    }
    shim.flag("-ftls-model=initial-exec").compile("catenet_shim");
    for path in &dpdk.link_paths {
        println!("cargo::rustc-link-search=native={}", path.display());
    }
    // The drivers are plug-ins, which the EAL loads by itself.
    for library in ["rte_ethdev", "rte_mbuf", "rte_mempool", "rte_timer", "rte_eal", "rte_log"] {
        if dpdk.libs.iter().any(|found| found == library) {
            println!("cargo::rustc-link-lib=dylib={library}");
        }
    }
}
