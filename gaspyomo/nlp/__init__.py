"""Any Pyomo NLP, compiled to exact sparse derivatives and solved by Ipopt. Nothing here knows of gas."""
