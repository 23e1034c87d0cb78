# A GitHub Actions workflow; copy it to .github/workflows/. A pull request is run in turn with its
# base and fails if it is slower. Each push to main joins a history on the branch `benchmarks`.
# Make that branch once:
#
#   git push origin "$(git commit-tree -m 'Start the history' "$(git mktree </dev/null)")":refs/heads/benchmarks
name: benchmarks

on:
  pull_request:
  push:
    branches: [main]

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  compare:
    if: github.event_name == 'pull_request'
    runs-on: ubuntu-latest
    timeout-minutes: 120
    steps:
      - uses: actions/checkout@v4
        with: { path: new }
      - uses: actions/checkout@v4
        with: { path: old, ref: "${{ github.event.pull_request.base.sha }}" }
      - name: Build both
        run: for side in old new; do (cd $side && cargo build --release --locked); done
      - name: Compare
        run: >
          new/target/release/catenet perf compare --interleave --markdown
          old/target/release/catenet new/target/release/catenet | tee -a "$GITHUB_STEP_SUMMARY"

  record:
    if: github.event_name == 'push'
    # Trends need the same machine each time, so prefer a runner of your own.
    runs-on: ubuntu-latest
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/checkout@v4
        with: { path: history, ref: benchmarks }
      - run: cargo build --release --locked && echo "$PWD/target/release" >> "$GITHUB_PATH"
      - name: Measure and draw
        run: |
          catenet bench --out result.json
          catenet perf record result.json --history history --machine ci
          catenet perf export result.json --format markdown >> "$GITHUB_STEP_SUMMARY"
          mkdir report
          catenet perf dashboard --history history --out report/dashboard.html
          catenet perf export result.json --format bencher > report/bencher.json
          catenet perf export result.json --format github-action-benchmark > report/action.json
      - uses: actions/upload-artifact@v4
        with: { name: benchmarks, path: report }
      - name: Keep the run
        working-directory: history
        # Each run is a file of its own, so two jobs never conflict.
        run: |
          git config user.name "$GITHUB_ACTOR"
          git config user.email "$GITHUB_ACTOR@users.noreply.github.com"
          git add . && git commit -m "Record $GITHUB_SHA"
          for try in 1 2 3; do git pull --rebase && git push && exit; done
          exit 1
