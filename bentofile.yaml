service: gaitlens.service:GaitLens
include:
  - /gaitlens/
  - /LICENSE
exclude:
  - __pycache__/
python:
  # What serving needs from pyproject.toml. Without scikit-learn, shap and onnx the image is far smaller.
  packages:
    - anyio>=4.10
    - defusedxml>=0.7
    - jinja2>=3.1
    - matplotlib>=3.9
    - numpy>=2.1
    - onnxruntime>=1.20
    - openpyxl>=3.1
    - psutil>=6
    - pyarrow>=17
    - pydantic>=2.12
    - pyjwt[crypto]>=2.10
    - python-multipart>=0.0.20
    - rich>=13.7.1
    - scipy>=1.14
    - starlette>=0.46
    - typer>=0.19
  # Locking needs uv and a package index on the machine that runs `bentoml build`.
  lock_packages: false
envs:
  - name: BENTOML_DO_NOT_TRACK
    value: "true"
  - name: UV_NO_CACHE
    value: "1"
