# An audit sample of each branch's accounts, and the payments that the auditor is to look at.
#
#   python -m apache_beam.yaml.main --yaml_pipeline_file=pipelines/audit_sample.yaml \
#     --jinja_variables='{"payments": "payments.parquet", "output": "audit"}' --runner=FnApiRunner
#
# The payments have the columns branch, account and amount. It needs the extra beam-lp[yaml].

providers:
  - type: python
    config: {}
    transforms:
      LpSample: beam_lp.yaml.LpSample
      SampledRows: beam_lp.yaml.SampledRows

pipeline:
  transforms:
    - type: ReadFromParquet
      config:
        path: "{{ payments }}"

    - type: LpSample
      input: ReadFromParquet
      config:
        p: 1
        k: 25
        group: branch
        key: account
        delta: amount
        error_handling:
          output: bad

    - type: SampledRows
      input:
        sample: LpSample
        rows: ReadFromParquet
      config:
        group: branch
        key: account

    - type: MapToFields
      name: Reasons
      input: LpSample.bad
      config:
        fields:
          reason: msg

    - type: WriteToParquet
      name: WriteAccounts
      input: LpSample
      config:
        path: "{{ output }}-accounts"

    - type: WriteToParquet
      name: WritePayments
      input: SampledRows
      config:
        path: "{{ output }}-payments"

    - type: WriteToParquet
      name: WriteBadRows
      input: Reasons
      config:
        path: "{{ output }}-bad"
